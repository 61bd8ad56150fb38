cmake_minimum_required(VERSION 3.10)
project(navigation LANGUAGES CXX)

# The installed library if there is one, and else its folder.
find_package(flight_companion QUIET)
if(NOT flight_companion_FOUND)
  add_subdirectory(../../libs/fdr-client-c flight_companion)
endif()

add_executable(navigation navigation.cpp)
target_compile_features(navigation PRIVATE cxx_std_17)
target_link_libraries(navigation PRIVATE flight_companion::fdr)
